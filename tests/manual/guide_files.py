"""Synthetic files for the commands of the tutorial and the guides.

A function is named after its page, as `new_model` is for new-model.md. It runs in the folder where
the page's commands start, and takes the test's `request` and its `tests.console.Terminal`.
"""
