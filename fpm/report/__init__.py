"""The command's analysis, and the files that it writes.

`Settings` go in. `ReportResults` come out, and from them a report in HTML, two CSV files and a
saved model. Start with `analysis`, which gets its cohort from `inputs` and its fit from
`default_model`. `output` writes the files, and `page` assembles the report from the other modules.
Nothing here knows of flags: messages keep their options as data, and the caller spells them.
"""
