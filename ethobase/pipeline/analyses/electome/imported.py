"""The tables of models and scores that were made elsewhere."""

import datajoint as dj

from ethobase.schemas import Entry as Entry  # their definitions name it
from ethobase.schemas.base import Schema

schema = Schema("electome")


@schema
class IngestedModel(dj.Manual):
    definition = """
    # Named by its entry
    -> Entry
    ---
    regions : json
    kinds : json  # of feature
    max_hz : float64
    power_unit = null : float64
    spectra : json  # the settings that its features were made with, where known
    archive : <checked_npy@main>  # the bytes of its npz file
    """


@schema
class IngestedScore(dj.Manual):
    definition = """
    # One session of scores. Its entry names their model.
    -> Entry
    ---
    split : varchar(16)
    networks : json  # their numbers
    windows : <checked_npy@main>  # float64 (window, 2) of start_s and stop_s
    scores : <checked_npy@main>  # float64 (window, network)
    """
