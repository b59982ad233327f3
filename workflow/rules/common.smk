# Snakemake 9.27 cannot find a script by a relative path in a module that comes from `gitfile`.
SCRIPT = "../scripts/{}.py"
if isinstance(workflow.current_basedir, gitfile):
    SCRIPT = workflow.current_basedir.join(SCRIPT).get_path_or_uri(secret_free=True)


def literal(path):
    """Snakemake would take a name in braces for a wildcard."""
    return path.replace("{", "{{").replace("}", "}}")


def caption_file(place):
    """A caption's template cannot tell which of a job's files it stands under, so each place has its own."""
    return f"../report/figure_{place}.rst" if place < 3 else "../report/study.rst"
