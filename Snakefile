include: "workflow/Snakefile"


# A rule in an included file is never the default, so this file needs one of its own.
rule default:
    default_target: True
    input:
        rules.all.input,
