"""The report itself.

`ReportResults` go in, and the text of one HTML file comes out. Start with `front`, which sets the
figures and their captions, the methods paragraph and the script around the tables. `markup` has
the HTML that the yearly report uses too.
"""
