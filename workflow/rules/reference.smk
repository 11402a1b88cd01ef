use rule run_points as run_reference with:
    output:
        receipt=folders.receipt("reference", "{job}"),
    log:
        folders.log("reference-{job}"),
