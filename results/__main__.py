"""`python -m results`, which `make results` runs."""

from spinhold.threads import limit_library_threads

limit_library_threads()  # before anything imports NumPy

if __name__ == "__main__":
    from results.command import app
    from spinhold.console import run_command

    run_command(app)
