# Snakemake 9.27 cannot find a script by a relative path in a module that comes from `gitfile`.
SCRIPT = "../scripts/{}.py"
if isinstance(workflow.current_basedir, gitfile):
    SCRIPT = workflow.current_basedir.join(SCRIPT).get_path_or_uri(secret_free=True)


def literal(path):
    """Snakemake would take a name in braces for a wildcard."""
    return path.replace("{", "{{").replace("}", "}}")


def script_among(names):
    """Snakemake evaluates `script:` when it reads the rule, and again within the job, when the loop is long over."""
    return literal(names["input"].script if "wildcards" in names else names["variant"].script)


def caption_file(place):
    """A caption's template cannot tell which of a job's files it stands under, so each place has its own."""
    return f"../report/figure_{place}.rst" if place < 3 else "../report/study.rst"
