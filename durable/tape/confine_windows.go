package tape

import "os/exec"

// confine leaves the default, which kills the command but not its children.
func confine(*exec.Cmd) {}
