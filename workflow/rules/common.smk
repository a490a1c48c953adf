IN_REPORT = browser.entries(study)


def outputs(task):
    """A task's files, of which the HTML report shows some."""
    names = study.tasks[task].outputs
    paths = zip(names, perp_run.paths(names))
    return [report(path, **IN_REPORT[name]) if name in IN_REPORT else path for name, path in paths]
