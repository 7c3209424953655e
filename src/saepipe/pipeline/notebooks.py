"""Running a report's notebook."""

import ast
import json
import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saepipe._errors import InputError
from saepipe.pipeline.plan import BUILT_IN_NOTEBOOK


def run_notebook(source: str, target: Path, parameters: Mapping[str, str]) -> Mapping[str, Any]:
    text = Path(source).read_bytes()
    if text != BUILT_IN_NOTEBOOK.read_bytes():
        return _run_in_kernel(source, target, parameters)
    notebook = _run_here(json.loads(text), parameters)
    target.write_text(json.dumps(notebook, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    return notebook


def _run_here(notebook: dict[str, Any], parameters: Mapping[str, str]) -> dict[str, Any]:
    """The built-in notebook is plain Python that shows pieces of HTML, and a kernel would take longer than it does."""
    cells = notebook["cells"]
    injected = {
        "cell_type": "code",
        "id": "parameters",
        "metadata": {"tags": ["injected-parameters"]},
        "source": "# Parameters\n" + "".join(f"{name} = {value!r}\n" for name, value in parameters.items()),
    }
    defaults = next(at for at, cell in enumerate(cells) if "parameters" in cell["metadata"].get("tags", []))
    cells.insert(defaults + 1, injected)
    for cell in cells:
        cell["source"] = "".join(cell["source"])
    variables: dict[str, Any] = {}
    for count, cell in enumerate((cell for cell in cells if cell["cell_type"] == "code"), start=1):
        cell |= {"execution_count": count, "outputs": []}
        if (value := _evaluated(cell["source"], variables)) is not None:
            data = {"text/html": value._repr_html_(), "text/plain": repr(value)}
            cell["outputs"] = [
                {"output_type": "execute_result", "execution_count": count, "data": data, "metadata": {}}
            ]
    return notebook


def _evaluated(code: str, variables: dict[str, Any]) -> Any:
    """Runs a cell, and returns the value of its last line."""
    module = ast.parse(code)
    last = module.body[-1]
    if not isinstance(last, ast.Expr):
        return exec(compile(module, "<cell>", "exec"), variables)
    exec(compile(ast.Module(module.body[:-1], type_ignores=[]), "<cell>", "exec"), variables)
    return eval(compile(ast.Expression(last.value), "<cell>", "eval"), variables)


def _run_in_kernel(source: str, target: Path, parameters: Mapping[str, str]) -> Mapping[str, Any]:
    """In this Python, whatever kernel the user's Jupyter would choose."""
    import papermill
    from traitlets.config import Config

    with tempfile.TemporaryDirectory() as scratch:
        kernel = Path(scratch, "kernels", "python3")
        kernel.mkdir(parents=True)
        command = [
            sys.executable,
            "-m",
            "ipykernel_launcher",
            "-f",
            "{connection_file}",
            "--HistoryManager.enabled=False",
            "--IPKernelApp.exec_lines=__import__('saepipe.pipeline.user_code', fromlist=['Watch']).Watch().__enter__()",
        ]
        (kernel / "kernel.json").write_text(
            json.dumps({"argv": command, "display_name": "Python 3", "language": "python"})
        )
        os.environ["JUPYTER_PATH"] = scratch
        # Local sockets: parallel jobs cannot race for a port, and other users of a cluster node cannot connect.
        sockets = (
            {"KernelManager": {"transport": "ipc", "ip": f"{scratch}/k"}}
            if os.name == "posix" and len(scratch) < 90
            else {}
        )
        try:
            return papermill.execute_notebook(
                source,
                target,
                dict(parameters),
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=300,
                config=Config(sockets),
            )
        except papermill.PapermillExecutionError as error:
            raise InputError(
                f"The notebook '{source}' failed in cell {error.exec_count} with {error.ename}: {error.evalue}. "
                "Open it in Jupyter to mend it."
            ) from None
