"""Each command as a function: read, run and write.

`gracejax.commands.recover("data", max_degree=40, out="results")` does what the command line does and returns
the summary. Keywords are the settings of docs/configuration.md; `config` names a TOML file of further ones.
The function `name` lives in the module `run_name` of its subject's package, and loads when it is first used.
"""

from pathlib import Path

from gracejax._lazy import lazy_attributes

_HOMES = {
    path.stem.removeprefix("run_"): f"{path.parent.name}.{path.stem}"
    for path in sorted(Path(__file__).parent.glob("*/run_*.py"))
}
__getattr__ = lazy_attributes(__name__, _HOMES)
__all__ = list(_HOMES)
