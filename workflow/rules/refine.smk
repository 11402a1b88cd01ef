# One job of a round. It needs the receipts of the rounds before, which hold their verdicts.
use rule run_points as refine_sweep with:
    output:
        receipt=folders.receipt("refine", "{job}"),
    log:
        folders.log("refine-{job}"),
