# These keys override those of any other --profile, so only what suits every machine is here.
keep-going: true
rerun-incomplete: true
scheduler: greedy
