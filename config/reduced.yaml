studies: config/reduced
