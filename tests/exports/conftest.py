from tests.report.clinic import clinic  # noqa: F401
from tests.results.runs import no_modules, one_module, results  # noqa: F401
