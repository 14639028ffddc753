package main

import (
	"crypto/rand"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newUser() *cobra.Command {
	return addConnectFlags(group("user", "Manage accounts",
		withPassword(withRights(userCommand("add", "Add an account, and print its password", api.AddUser))),
		withPassword(userCommand("passwd", "Give an account a new password, print it, and end the old one's sessions", api.ChangeUser)),
		withRights(userCommand("set", "Change an account's groups, rights and quota", api.ChangeUser)),
		userCommand("remove", "Remove an account and end its logins, by certificate too; its files and its quota stay", api.RemoveUser),
		query("list", "List accounts, and others who own files", cobra.NoArgs, api.ListUsers, noRequest, printUsers),
	))
}

func withPassword(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("password-stdin", false, "read the password from standard input rather than make one")
	return cmd
}

func withRights(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().String("groups", "", "groups besides the user's own, divided by commas")
	cmd.Flags().Bool("admin", false, "pass every check of owners and modes, and log in to the dashboard, which can make join tokens")
	cmd.Flags().String("quota", "", "most that the user's files may add up to, such as 2TB; 0 for no limit")
	cmd.Flags().Bool("read-only", false, "change nothing")
	return cmd
}

func userCommand(verb, short string, route api.Route[api.UserChange, api.Nothing]) *cobra.Command {
	return &cobra.Command{Use: verb + " NAME", Short: short, Args: cobra.ExactArgs(1), RunE: action(func(cmd *cobra.Command, args []string) error {
		change, err := givenRights(cmd)
		if err != nil {
			return err
		}
		change.Name = core.UserName(args[0])
		var generated string
		if fromStdin, err := cmd.Flags().GetBool("password-stdin"); err == nil && !fromStdin {
			generated = rand.Text()[:20]
			change.Password = &generated
		} else if fromStdin {
			password, err := readPassword(cmd.InOrStdin())
			if err != nil {
				return err
			}
			change.Password = &password
		}
		if _, err := call(cmd, route, change); err != nil {
			return err
		}
		if generated != "" {
			fmt.Fprintf(cmd.OutOrStdout(), "Password: %s\n", generated)
		}
		return nil
	})}
}

func givenRights(cmd *cobra.Command) (api.UserChange, error) {
	flags := parser{flags: cmd.Flags()}
	change := api.UserChange{
		Admin: given(&flags, "admin", strconv.ParseBool), ReadOnly: given(&flags, "read-only", strconv.ParseBool),
		Quota: given(&flags, "quota", units.ParseBytes),
		Groups: given(&flags, "groups", func(text string) ([]core.GroupName, error) {
			groups := []core.GroupName{}
			for _, name := range strings.Fields(strings.ReplaceAll(text, ",", " ")) {
				groups = append(groups, core.GroupName(name))
			}
			return groups, nil
		}),
	}
	return change, flags.err
}

func readPassword(r io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(r, int64(8*core.KiB)))
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(raw)
	text = strings.TrimRight(text, "\n")
	if err == nil && text == "" {
		err = fault.New(fault.Invalid, "standard input holds no password")
	}
	return text, err
}

func printUsers(w io.Writer, users []api.User) error {
	return printList(w, api.List[api.User]{Items: users}, []string{"NAME", "RIGHTS", "USED", "QUOTA", "GROUPS"}, func(u api.User) []string {
		rights, quota := "user", "none"
		if u.Admin {
			rights = "admin"
		} else if u.Created.IsZero() {
			rights = "no account"
		}
		if u.ReadOnly {
			rights += ", read-only"
		}
		if u.Quota > 0 {
			quota = units.FormatBytes(u.Quota)
		}
		groups := make([]string, len(u.Groups))
		for i, g := range u.Groups {
			groups[i] = string(g)
		}
		return []string{string(u.Name), rights, units.FormatBytes(u.Used), quota, strings.Join(groups, ",")}
	})
}
