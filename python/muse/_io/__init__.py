"""Files and data frames in, cases and recordings out. Each folder imports only from earlier ones.

source -> cells -> columns -> formats -> rows -> labels -> assemble -> objects -> read
"""
