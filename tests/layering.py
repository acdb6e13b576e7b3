"""A contract for import-linter: a package's underscore modules are its own."""

from importlinter import Contract, ContractCheck, output


class PrivateModules(Contract):
    def check(self, graph, verbose):
        def package(module):
            return module.split(".")[:2]

        breaches = sorted(
            f"{importer} imports {module}"
            for module in graph.modules
            if module.startswith("firm_xr.") and any(n[0] == "_" for n in module.split(".")[2:])
            for importer in graph.find_modules_that_directly_import(module)
            if package(importer) != package(module)
        )
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check):
        for breach in check.metadata["breaches"]:
            output.print_error(f"{breach}. Offer the name in that package's __init__ instead.")
