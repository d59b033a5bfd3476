from tests.results.runs import no_modules, one_module, results  # noqa: F401
