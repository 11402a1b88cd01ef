studies: config/reduced
results: results
