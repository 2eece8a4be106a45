package rangeindex

import "errors"

type rdht struct{}

func (*rdht) update(*op, []*edit) error                 { return errors.ErrUnsupported }
func (*rdht) scan(*op, scan, func([]entry) error) error { return errors.ErrUnsupported }
