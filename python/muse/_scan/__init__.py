"""From long recordings and live streams to labelled events.

A `stream` cuts its rows into segments at breaks in time. In each `segment`, a classifier judges
windows, the `context` scores statistics at many lengths, and one of the `decoders` turns both into
steady decisions, which are joined into events. A scan of a whole recording is a stream that is
given every row. `training` makes a scanner of labelled recordings.
"""
