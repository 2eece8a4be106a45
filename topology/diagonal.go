package topology

// diagonal gathers the evidence that rows are those of a latency matrix, in
// which each node is nearest to itself.
type diagonal struct {
	rows  int
	zero  int // rows with no positive value on the diagonal
	least int // rows with no smaller positive value elsewhere
	small int // rows whose diagonal is at most the mean of the rest
}

func (d *diagonal) add(values []string, at int) {
	var own, least float64
	var others mean
	if at < len(values) {
		own = parseCell(values[at]).number.Value
	}
	if own <= 0 {
		d.zero++
		values = nil
	}
	least = own
	for i, text := range values {
		if v := parseCell(text).number.Value; v > 0 && i != at {
			least = min(least, v)
			others.add(v)
		}
	}
	d.rows++
	if own == least {
		d.least++
	}
	if own == least || own <= others.value() {
		d.small++
	}
}
