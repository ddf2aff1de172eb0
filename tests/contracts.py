"""A contract for import-linter, which has none that applies to every folder alike."""

from importlinter import Contract, ContractCheck, output


class PrivateModules(Contract):
    """A module whose name starts with an underscore is imported only from its own folder."""

    def check(self, graph, verbose):
        breaches = [
            f"{importer} imports {module}"
            for module in sorted(graph.modules)
            for folder, _, name in [module.rpartition(".")]
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if folder and name.startswith("_") and not _lies_in(graph, importer, folder)
        ]
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check):
        for breach in check.metadata["breaches"]:
            output.print_error(breach)


def _lies_in(graph, module, folder):
    is_folder = bool(graph.find_children(module))
    return (module if is_folder else module.rpartition(".")[0]) == folder
