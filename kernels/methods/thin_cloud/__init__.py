"""The thin-cloud method of Garrett and Zhao 2013."""
