from app.run import main
from pipelines import cli

if __name__ == "__main__":
    cli.run(main)
