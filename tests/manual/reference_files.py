"""Files for the commands of the reference pages, made as `guide_files` describes."""
