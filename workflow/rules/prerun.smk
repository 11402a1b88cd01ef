use rule run_points as run_prerun with:
    output:
        receipt=folders.receipt("prerun", "{job}"),
    log:
        folders.log("prerun-{job}"),
