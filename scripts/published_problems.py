"""Solve the published problems with the default settings, and print the table in docs/accuracy.md."""

import problems

print("| problem | figure | published | converged | computed | method |")
print("| --- | --- | --- | --- | --- | --- |")
for make in problems.PUBLISHED:
    case = make()
    solution = case.solve()
    for check in case.checks:
        published = "–" if check.published is None else f"{check.published:g}"
        figures = f"{published} | {check.converged:.7g} | {check.measure(solution):.7g}"
        print(f"| {case.name} | {check.label} | {figures} | {solution.stats.method} |")
