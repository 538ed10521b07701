package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/procura-go/procura/tokenstore"
)

func checkUser(args []string, most int) error {
	if len(args) == 0 || len(args) > most {
		return errUsage
	}
	if !strings.Contains(args[0], "#") {
		return errors.New("a user is ISSUER#SUBJECT, as in the audit log; put it in quotes")
	}
	return nil
}

func list(flags *flag.FlagSet, t terminal) action {
	f := defineStore(flags)
	return func(ctx context.Context, args []string) error {
		if err := checkUser(args, 1); err != nil {
			return err
		}
		return f.with(ctx, func(s openStore) error {
			all, err := s.families.List(ctx, args[0])
			if err != nil {
				return err
			}
			table := tabwriter.NewWriter(t.out, 0, 0, 2, ' ', 0)
			fmt.Fprintln(table, "ID\tCLIENT\tSCOPES\tCREATED\tLAST USED\tEXPIRES")
			for _, a := range all {
				fmt.Fprintf(table, "%s\t%q\t%q\t%s\t%s\t%s\n", a.ID, a.Client, strings.Join(a.Scopes, " "), utc(a.Created), utc(a.LastUsed), utc(a.Expires))
			}
			return table.Flush()
		})
	}
}

func utc(t time.Time) string {
	if t.IsZero() {
		return "unknown"
	}
	return t.UTC().Format(time.RFC3339)
}

func revoke(flags *flag.FlagSet, t terminal) action {
	f := defineStore(flags)
	return func(ctx context.Context, args []string) error {
		if err := checkUser(args, 2); err != nil {
			return err
		}
		return f.with(ctx, func(s openStore) error {
			all, err := s.families.List(ctx, args[0])
			switch {
			case err != nil:
			case len(args) == 1:
				if err = s.DeleteUser(ctx, args[0]); err == nil && len(all) == 0 {
					err = errors.New("that user had no authorization; check the spelling")
				}
			case slices.ContainsFunc(all, func(a tokenstore.Authorization) bool { return a.ID == args[1] }):
				all, err = all[:1], s.families.Revoke(ctx, args[1])
			default:
				err = errors.New("that user has no such authorization")
			}
			if err == nil {
				fmt.Fprintf(t.out, "revoked %d; running servers follow within their revocation delay\n", len(all))
			}
			return err
		})
	}
}
