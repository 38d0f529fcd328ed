from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("markexpr") == "not slow":
        terminalreporter.write_line(
            "Left out: the slowest tests, and all that need a cross-compiler or an emulator. "
            "`-m slow` runs them."
        )
