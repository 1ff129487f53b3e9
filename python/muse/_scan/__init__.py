"""From long recordings and live streams to labelled events.

Rows are cut at breaks in time and into `windows`. A classifier judges each window,
`smoothing` weighs neighbouring judgements, and `stream` joins them into events. A scan of a whole
recording is a stream that is given every row.
"""
