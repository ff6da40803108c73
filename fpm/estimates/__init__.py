"""The vocabulary and the result that both routes share.

Keywords go in and a `Request` comes out; arrays go in and `Estimates` come out. Start with
`request.read_request` and `table.tabulate`.
"""
