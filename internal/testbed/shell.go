package testbed

import (
	"slices"
	"strings"
)

// ShellLine returns a line that runs c from a POSIX shell while the bed lasts,
// with the settings that a client needs of the bed's environment.
func (b *Bed) ShellLine(c Command) string {
	b.Helper()
	hostname, enter := "localhost", []string(nil)
	if c.Host != nil {
		hostname, enter = c.Host.IP, c.Host.enter(b.Home())
	}
	words := slices.Concat([]string{"env", "HOME=" + b.Home(), "GLOBUS_HOSTNAME=" + hostname}, c.Env, enter, c.Args)
	for i, word := range words {
		if word == "" || strings.ContainsFunc(word, specialInShell) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

func specialInShell(r rune) bool {
	return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_=+/.,:@", r)
}
