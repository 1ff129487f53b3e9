# forward
from muse._io.labels.cases import class_folders, group_in_path, label_in_name, without_group  # noqa: F401
