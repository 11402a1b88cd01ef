studies: config/paper
