"""Files, folders, frames and pipes in; cases and recordings out.

`files` and `text` open a source, and `registry` picks its reader in `tables/` or `formats/`.
`roles` decides what each column is. Then `layouts` makes cases, or `sources` and `recordings` make
recordings, and `labels/` adds labels that are kept elsewhere. `read` has the public functions.
"""
