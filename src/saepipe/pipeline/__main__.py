"""What a rule runs: python -m saepipe.pipeline SNAPSHOT STEP [ARGUMENT ...]"""

import json
import sys
from pathlib import Path

from saepipe._errors import InputError
from saepipe.pipeline import steps
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.study import parse_study


def main(snapshot: str, step: str, *arguments: str) -> int:
    plan = Plan(parse_study(json.loads(Path(snapshot).read_text(encoding="utf-8"))))
    print(f"saepipe: {' '.join([step, *arguments])}", flush=True)
    name = next((argument for argument in arguments if argument in (*plan.study.tables, *plan.study.analyses)), step)
    record = plan.errors / f"{name}.txt"
    try:
        if plan.study.problems:
            raise InputError("\n".join(plan.study.problems))
        getattr(steps, step)(plan, *arguments)
    except InputError as error:
        # Snakemake's own account of a failure is long, so the main process repeats this one last.
        message = f"{'analyses.' if name in plan.study.analyses else 'tables.' * (name != step)}{name}: {error}"
        plan.errors.mkdir(parents=True, exist_ok=True)
        record.write_text(message, encoding="utf-8")
        print(message, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
