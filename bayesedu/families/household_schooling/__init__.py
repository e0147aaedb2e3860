"""Schooling, child work and fertility in the household (Todd and Wolpin, 2003).

Each year a couple chooses whether to have a child, and school, work or home for each child of
school age. They cannot borrow or save, so a child's wage pays for its siblings' schooling.

    utility     = C^c / c * (1 + exp(terms)) + the named terms + shocks to pregnancy and to home time
    consumption = the parents' income + the wages of the children who work

A grant raises consumption as a wage does. So households that never saw one reveal, through their
response to child wages, how they would respond to it.
"""

from .model import HouseholdSchooling as HouseholdSchooling
