def captioned(path, name, kind, model=None):
    """An output that the HTML report shows. `model` is a slug, or comes from the wildcard."""

    def labels(wildcards):
        title = MODELS.get(model or wildcards.get("model"), "all")
        return {"model": wiring.inert(title), "item": f"{name} {kind}"}

    caption = f"../report/{name}{'_table' if kind == 'table' else ''}.rst"
    return report(path, caption=caption, category=wiring.CATEGORIES[name], labels=labels)


def figure(name, suffix="_{model}"):
    """A figure's file in each format. The report shows one, as an image if there is any."""
    shown = min(FORMATS, key=["png", "svg", "pdf"].index)
    paths = {kind: f"{RUN}/figures/{name}{suffix}.{kind}" for kind in FORMATS}
    return [captioned(paths.pop(shown), name, "figure"), *paths.values()]
