"""Imported by each worker of a private cluster as it starts, before it is given any work."""

import os
from importlib import import_module

from distsep.runtime.backends.private import USER_HOME

if USER_HOME in os.environ:
    os.environ["HOME"] = os.environ[USER_HOME]

import_module("distsep.runtime.backends.placement")
