"""The parts of a multipart request: one for each file role, and one for files of any role."""

from cesim_core.formats.roles import ROLES

ABOUT_PARTS = {
    "files": "Files of any role, or zips of folders. The service tells them apart, and the job's "
    "`inputs` says what each was taken for.",
    **{name: role.description for name, role in ROLES.items()},
}
