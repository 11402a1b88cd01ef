studies: config/default
results: results
