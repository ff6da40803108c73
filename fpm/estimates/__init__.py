"""What both routes share: measures, requests, groups, limits and the result table."""
