"""Labels that are kept apart from the data: in a second table, in a tool's file, or in a path.

For recordings, `reading` makes an `IntervalTable` of any such source, with the help of `tools` and
`label_studio`. `interval_table` finds its columns, `matching` each interval's recording, and
`alignment` its rows. `recordings` leads the labels through these steps, and `cases` labels cases.
"""
