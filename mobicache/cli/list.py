"""List the experiments, strategies, metrics, contact models and estimators, with those of installed plug-ins.

examples:
  mobicache list
  mobicache list strategies
"""

from argparse import ArgumentParser, Namespace

KINDS = ("experiments", "strategies", "metrics", "contacts", "estimators")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", choices=KINDS)


def execute(arguments: Namespace) -> int:
    from mobicache.base.terminal import print_table

    for kind in [arguments.kind] if arguments.kind else KINDS:
        print_table([kind, ""], choices(kind).items())
        print()
    return 0


def choices(kind: str) -> dict[str, str]:
    """Return the available names of one kind, such as "metrics", each with its one-line description."""
    if kind == "experiments":
        import yaml

        from mobicache.config.files import group_files

        return {name: yaml.safe_load(file.read_bytes())["title"] for name, file in group_files("experiment").items()}
    if kind == "strategies":
        from mobicache.sweep.methods.selection import method_summaries

        return method_summaries()
    if kind == "metrics":
        from mobicache.evaluation.metrics import metrics

        return {name: metrics.summary(name) for name in metrics.names()}
    if kind == "contacts":
        from mobicache.scenario.sources.registry import model_names, model_summary

        return {name: model_summary(name) for name in model_names()}
    from mobicache.contacts.estimators import estimators

    return {name: estimators.summary(name) for name in estimators.names()}
