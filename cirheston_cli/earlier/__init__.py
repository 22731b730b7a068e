"""The one place that knows the folders of earlier releases.

It brings them into today's shape in memory. A folder itself stays as it is until it is run again.
"""
