"""Run docs/tutorial.ipynb with a short training. With --write, first make it anew from docs/tutorial.md."""

import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import v4

PAGE = Path(__file__).parent.parent / "docs" / "tutorial.md"
NOTEBOOK = PAGE.with_suffix(".ipynb")


def from_page() -> nbformat.NotebookNode:
    """In place of the page's picture, the notebook shows the one that it has just drawn."""
    shown = '```python\nfrom IPython.display import Image\n\nImage("tutorial.png")\n```'
    text = re.sub(r"!\[.*\]\(images/tutorial.png\)", shown, PAGE.read_text(encoding="utf-8"))
    cells = [
        (v4.new_code_cell if number % 2 else v4.new_markdown_cell)(part.strip(), id=f"cell-{number}")
        for number, part in enumerate(re.split(r"```python\n(.*?)```", text, flags=re.DOTALL))
        if part.strip()
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def main() -> None:
    if "--write" in sys.argv:
        nbformat.write(from_page(), NOTEBOOK)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    if notebook.cells != from_page().cells:
        sys.exit(f"{NOTEBOOK.name} differs from {PAGE.name}; run python tools/tutorial.py --write")
    for cell in notebook.cells:
        cell.source = cell.source.replace("200_000", "2048")
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    if not any(
        "image/png" in output.get("data", ()) for cell in notebook.cells for output in cell.get("outputs", ())
    ):
        sys.exit("the tutorial ran, but showed no picture")
    print("The tutorial ran to its picture.")


if __name__ == "__main__":
    main()
