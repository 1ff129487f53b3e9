"""Files and data frames in, cases and recordings out. Each folder imports only from earlier ones.

source -> cells -> columns -> rows -> formats -> labels -> assemble -> objects -> read
"""
