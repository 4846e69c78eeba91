"""The records of the classic Level-1 products, whose headers do not describe them (Case et al. 2010)."""

from typing import NamedTuple

Fields = tuple[tuple[str, str], ...]  # name and NumPy type, big-endian in binary files


class RecordLayout(NamedTuple):
    head: Fields
    by_bit: Fields = ()
    """The fields that a record has only where their bit of prod_flag is set, bit 0 first."""
    named: bool = False
    """Whether a sensor's name ends the record."""


def _fields(kind: str, names: str) -> Fields:
    return tuple((name, kind) for name in names.split())


_ID = _fields("S1", "GRACE_id")
_TIME = _fields("i4", "gps_time")
_FINE_TIME = _fields("i4", "time_intg time_frac") + _fields("S1", "time_ref") + _ID
_FLAG = _fields("u1", "qualflg")

POSITION, VELOCITY = ("xpos", "ypos", "zpos"), ("xvel", "yvel", "zvel")
LINEAR = ("lin_accl_x", "lin_accl_y", "lin_accl_z")
ANGULAR = ("ang_accl_x", "ang_accl_y", "ang_accl_z")
QUATERNION = ("quatangle", "quaticoeff", "quatjcoeff", "quatkcoeff")
VECTOR = ("mag", "cosx", "cosy", "cosz")
_ACCELERATIONS = _fields("f8", " ".join(LINEAR + ANGULAR))

_RANGING = RecordLayout(
    _TIME
    + _fields(
        "f8", "biased_range range_rate range_accl iono_corr lighttime_corr lighttime_rate lighttime_accl"
    )
    + _fields("f8", "ant_centr_corr ant_centr_rate ant_centr_accl")
    + _fields("u2", "K_A_SNR Ka_A_SNR K_B_SNR Ka_B_SNR")
    + _FLAG
)
_ORBIT = RecordLayout(
    _TIME
    + _ID
    + _fields("S1", "coord_ref")
    + _fields("f8", "xpos ypos zpos xpos_err ypos_err zpos_err xvel yvel zvel xvel_err yvel_err zvel_err")
    + _FLAG
)
_ACCELEROMETER = RecordLayout(
    _TIME + _ID + _ACCELERATIONS + _fields("f8", "acl_x_res acl_y_res acl_z_res") + _FLAG
)
_ATTITUDE = RecordLayout(
    _TIME + _ID + _fields("i1", "sca_id") + _fields("f8", " ".join(QUATERNION) + " qual_rss") + _FLAG
)
_VECTOR = RecordLayout(_TIME + _ID + _fields("f8", " ".join(VECTOR)) + _FLAG)
_HOUSEKEEPING = RecordLayout(
    _FINE_TIME + _FLAG + _fields("u4", "prod_flag"),
    _ACCELERATIONS
    + _fields("f8", "bias_vol")
    + _fields("f4", "vd x1_out x2_out x3_out y1_out y2_out z1_out tesu taicu tisu")
    + _fields("f4", "v15picu v15micu vr5picu tcicu v15psu v15msu v48psu v48msu")
    + (("status", "u1"), ("icu_blk_nr", "u2"), ("Tenhz_count", "i1"), ("Mhz_count", "i4")),
)
_THRUSTERS = " ".join(
    f"{kind}_{i}" for kind in ("thrust_count", "on_time", "accum_dur") for i in range(1, 15)
)

LAYOUTS: dict[str, RecordLayout] = {
    **dict.fromkeys(("KBR1B", "LRI1B"), _RANGING),
    **dict.fromkeys(("GNV1B", "GNI1B"), _ORBIT),
    **dict.fromkeys(("ACC1B", "ACT1B", "ACH1B"), _ACCELEROMETER),
    **dict.fromkeys(("SCA1B", "QSA1B", "QKS1B"), _ATTITUDE),
    **dict.fromkeys(("VKB1B", "VGN1B", "VGO1B", "VGB1B", "VSL1B"), _VECTOR),
    **dict.fromkeys(("AHK1B", "ACC1A"), _HOUSEKEEPING),
    "THR1B": RecordLayout(_FINE_TIME + _fields("u4", _THRUSTERS) + _FLAG),
    "MAG1B": RecordLayout(
        _FINE_TIME
        + _fields("f4", "MfvX_RAW MfvY_RAW MfvZ_RAW torque1A torque2A torque3A torque1B torque2B torque3B")
        + _fields("f4", "MF_BCalX MF_BCalY MF_BCalZ torque_cal")
        + _FLAG
    ),
    "CLK1B": RecordLayout(
        _fields("i4", "rcv_time")
        + _ID
        + _fields("i1", "clock_id")
        + _fields("f8", "eps_time eps_err eps_drift drift_err")
        + _FLAG
    ),
    "USO1B": RecordLayout(
        _TIME + _ID + _fields("i1", "uso_id") + _fields("f8", "uso_freq K_freq Ka_freq") + _FLAG
    ),
    "TIM1B": RecordLayout(
        _fields("i4", "obdh_time")
        + _ID
        + _fields("i4", "TS_suppid gpstime_intg gpstime_frac first_icu_blknr final_icu_blknr")
        + _FLAG
    ),
    "IHK1B": RecordLayout(_FINE_TIME + _FLAG + (("sensortype", "S1"), ("sensorvalue", "f8")), named=True),
    "ILG1A": RecordLayout(_fields("i4", "rcv_time pkt_count") + _ID, named=True),
    "MAS1B": RecordLayout(
        _FINE_TIME + _FLAG + _fields("u1", "prod_flag"),
        _fields(
            "f8",
            "mass_thr mass_thr_err mass_tnk mass_tnk_err gas_mass_thr1 gas_mass_thr2 gas_mass_tnk1 gas_mass_tnk2",
        ),
    ),
    "TNK1B": RecordLayout(
        _FINE_TIME + _fields("S1", "tank_id") + _FLAG + _fields("u1", "prod_flag"),
        _fields("f4", "tank_pres reg_pres skin_temp skin_temp_r adap_temp"),
    ),
    "GPS1B": RecordLayout(
        _fields("i4", "rcvtime_intg rcvtime_frac")
        + _ID
        + _fields("i1", "prn_id ant_id")
        + _fields("u2", "prod_flag")
        + _FLAG,
        _fields("f8", "CA_range L1_range L2_range CA_phase L1_phase L2_phase")
        + _fields("u2", "CA_SNR L1_SNR L2_SNR CA_chan L1_chan L2_chan")
        + _fields("f8", "K_phase Ka_phase")
        + _fields("u2", "K_SNR Ka_SNR"),
    ),
}


def ascii_names(product: str) -> list[str]:
    """The columns of the ASCII form."""
    layout = LAYOUTS[product]
    names = [name for name, _ in layout.head + layout.by_bit] + ["sensorname"] * layout.named
    if product == "ILG1A":
        names[-1] = "logpacket"
    if product == "MAG1B":
        names[2:4] = names[3:1:-1]
    return names
