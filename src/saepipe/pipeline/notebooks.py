"""Running a report's notebook."""

import ast
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from saepipe._errors import InputError
from saepipe.pipeline.config.study import Study
from saepipe.pipeline.plan import BUILT_IN_NOTEBOOK


def _pairs(target: ast.expr, value: ast.expr) -> Iterator[tuple[ast.expr, ast.expr]]:
    if isinstance(target, ast.Tuple | ast.List) and isinstance(value, ast.Tuple | ast.List):
        for pair in zip(target.elts, value.elts, strict=False):
            yield from _pairs(*pair)
    else:
        yield target, value


def _fixed_names(code: str) -> Iterator[str]:
    """Those that a cell sets to a text or a path of its own."""
    try:
        nodes = ast.parse(re.sub(r"(?m)^(\s*)[%!].*", r"\1pass", code)).body  # without IPython's commands
    except SyntaxError:
        return
    for node in nodes:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            for name, value in (pair for target in targets for pair in _pairs(target, node.value)):
                if re.match(r"""([\w.]*Path\()?f?["']""", ast.unparse(value)):
                    yield ast.unparse(name)


def check_notebook(path: str) -> None:
    """The parameters are put after the cell with their tag, or else first, where the notebook's own would win."""
    try:
        cells = [cell for cell in json.loads(Path(path).read_bytes())["cells"] if cell["cell_type"] == "code"]
        tagged = [cell for cell in cells if "parameters" in cell.get("metadata", {}).get("tags", [])][:1]
        later = cells[cells.index(tagged[0]) + 1 :] if tagged else cells
        defaults, rest = (
            {name for cell in part for name in _fixed_names("".join(cell["source"]))} for part in (tagged, later)
        )
    except (ValueError, KeyError, TypeError, AttributeError, IsADirectoryError):
        raise InputError(f"'{path}' is no Jupyter notebook. Start from a copy of notebooks/report.ipynb.") from None
    for name in ("analysis", "results"):
        if name in rest - defaults:
            raise InputError(
                f"The notebook '{path}' sets '{name}' in a cell that lacks the tag 'parameters', so its report would "
                "show another analysis's numbers. In Jupyter, give that cell the tag."
            )


def check_notebooks(study: Study) -> None:
    """Adds to the study's problems."""
    for path in dict.fromkeys(filter(None, (analysis.notebook for analysis in study.analyses.values()))):
        study.attempt(check_notebook, path)


def run_notebook(source: str, target: Path, parameters: Mapping[str, str]) -> Mapping[str, Any]:
    check_notebook(source)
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
