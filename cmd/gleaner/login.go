package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
)

const loginHelp = `On the server's machine it acts as the operator. From any machine, give --server
with --user or --proxy; with neither, the login is anonymous. The password comes
from --password-file or $GLEANER_PASSWORD, or is asked for. A server's fingerprint
is remembered the first time, unless --fingerprint gives it.`

// addLoginFlags adds the flags by which a command reaches files as a user.
func addLoginFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Long += "\n\n" + loginHelp
	flags := cmd.Flags()
	flags.String("user", "", "log in as this user [$GLEANER_USER]")
	flags.String("password-file", "", "file with the user's password [$GLEANER_PASSWORD_FILE]")
	flags.String("proxy", "", "log in with this grid proxy (default with --server and no --user: $X509_USER_PROXY) [$GLEANER_PROXY]")
	flags.String("fingerprint", "", "the server's, as its status shows it [$GLEANER_FINGERPRINT]")
	flags.Bool("private", false, "encrypt file data on its way")
	return addConnectFlags(cmd)
}

// setting returns a flag's value, or else that of its GLEANER_ variable.
func setting(cmd *cobra.Command, name string) string {
	return cmp.Or(cmd.Flag(name).Value.String(), os.Getenv("GLEANER_"+strings.ToUpper(strings.ReplaceAll(name, "-", "_"))))
}

func loginConfig(cmd *cobra.Command) (client.Config, error) {
	config := client.Config{User: setting(cmd, "user"), Fingerprint: setting(cmd, "fingerprint")}
	config.Private, _ = cmd.Flags().GetBool("private")
	proxy := setting(cmd, "proxy")
	where, err := locate(cmd)
	switch {
	case err != nil:
		return config, err
	case where.token == nil:
		config.Server, config.Trust = where.server, func(seen string) error { return trustOnFirstUse(cmd.ErrOrStderr(), where.server, seen) }
		if config.User == "" {
			proxy = cmp.Or(proxy, os.Getenv("X509_USER_PROXY"))
		}
	case config.User == "" && proxy == "":
		config.OperatorToken = where.token.Encode()
	default:
		config.Server, config.Fingerprint = strings.Join(where.token.Addrs, ","), where.token.Fingerprint.String()
	}
	if proxy != "" {
		config.RenewedProxy = func() ([]byte, error) { return os.ReadFile(proxy) }
		config.Proxy, err = config.RenewedProxy()
	} else if config.User != "" && config.User != string(core.Anonymous) {
		config.Password, err = password(cmd, config.User)
	}
	return config, err
}

func login(cmd *cobra.Command, memory core.Bytes) (*client.Client, error) {
	config, err := loginConfig(cmd)
	config.Memory = int64(memory)
	if err != nil {
		return nil, err
	}
	c, err := dial(cmd.Context(), config)
	if where, _ := locate(cmd); errors.Is(err, client.ErrUnavailable) && where.unreachable != nil && !errors.Is(err, wire.ErrNoLeader) {
		err = where.unreachable
	}
	return c, err
}

func password(cmd *cobra.Command, user string) (string, error) {
	if file := setting(cmd, "password-file"); file != "" {
		text, err := textfile.Read(file, 8*core.KiB)
		return strings.TrimRight(text, "\n"), err
	}
	if given := os.Getenv("GLEANER_PASSWORD"); given != "" {
		return given, nil
	}
	keyboard := os.Stdin
	if !isTerminal(keyboard) && isTerminal(os.Stderr) { // standard input may be the file to copy
		if tty, err := os.Open("/dev/tty"); err == nil {
			defer tty.Close()
			keyboard = tty
		}
	}
	if !isTerminal(keyboard) {
		return "", fault.New(fault.Invalid, "--user needs a password: give --password-file, or set GLEANER_PASSWORD")
	}
	cmd.PrintErrf("Password for %s: ", printable(user))
	defer cmd.PrintErrln()
	terminal := int(keyboard.Fd())
	if state, err := term.GetState(terminal); err == nil {
		defer func() { _ = term.Restore(terminal, state) }() // an interrupt would leave the echo off
	}
	typed, err := unlessInterrupted(cmd.Context(), 0, func() ([]byte, error) { return term.ReadPassword(terminal) })
	return string(typed), err
}

// trustOnFirstUse records a server's fingerprint the first time, and afterwards accepts only that one.
func trustOnFirstUse(notes io.Writer, server, seen string) error {
	dir, err := os.UserConfigDir()
	if err != nil {
		return fault.Wrap(fault.Invalid, err, "there is nowhere to remember the server; give --fingerprint")
	}
	path := filepath.Join(dir, "gleaner", "known-servers")
	text, err := textfile.Read(path, core.MiB)
	if _, statErr := os.Stat(path); err != nil && !errors.Is(statErr, fs.ErrNotExist) {
		return err
	}
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) == 2 && strings.EqualFold(fields[0], server) {
			if strings.EqualFold(fields[1], seen) {
				return nil
			}
			return fault.New(fault.Unauthenticated, "its fingerprint has changed to %s; if its operator confirms that, delete its line from %s", seen, path)
		}
	}
	fmt.Fprintf(notes, "Trusting %s from now on. Its fingerprint is %s\n", server, seen)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, fmt.Appendf(nil, "%s\n%s %s\n", strings.TrimSpace(text), server, seen), 0o600)
}
