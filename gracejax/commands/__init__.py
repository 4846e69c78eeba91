"""Each command as a function: read, run and write.

`gracejax.commands.recover("data", max_degree=40, out="results")` does what the command line does and returns
the summary. Keywords are the settings of docs/configuration.md; `config` names a TOML file of further ones.
The function `name` lives in the module `run_name`, and loads when it is first used.
"""

import pkgutil

from gracejax._lazy import lazy_attributes

_HOMES = {
    m.name.removeprefix("run_"): m.name for m in pkgutil.iter_modules(__path__) if m.name.startswith("run_")
}
__getattr__ = lazy_attributes(__name__, _HOMES)
__all__ = list(_HOMES)
