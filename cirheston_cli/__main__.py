from cirheston_cli.cli.main import run

run()
