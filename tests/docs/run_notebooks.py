"""Run every notebook in an empty folder. With --store, keep the new outputs."""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    for path in sorted(Path(__file__).parents[2].glob("notebooks/*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, timeout=120, record_timing=False).execute(cwd=folder)
        if "--store" in sys.argv:
            nbformat.write(notebook, path)
