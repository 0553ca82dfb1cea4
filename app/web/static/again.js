// The form that maps a job's stored files again, with other options.
import { h } from "./dom.js";
import { clearFaults, markFaults } from "./faults.js";
import { rerun } from "./notices.js";
import { Options } from "./options.js";
import { actionButton } from "./progress.js";

export function againForm(job) {
  const { ground_motion: motion, origin, thresholds } = job.request, shaking = Boolean(motion);
  const form = h("form.again", { novalidate: true, onsubmit: (event) => event.preventDefault() });
  const options = new Options(form, () => {});
  async function submit() {
    clearFaults(form);
    try {
      // The service lays the changes over the job's own request. The origin and the thresholds must be sent whole.
      const changes = options.read({ origin, thresholds, ground_motion: motion && { imts: motion.imts } }, { shaking });
      if (changes.grid?.spacing) changes.grid.shape = null;
      await rerun(job, changes);
    } catch (error) {
      markFaults(form, error, form);
    }
  }
  options.details.open = true;
  form.append(h("p.hint", null, "This makes a new job from the same files. A blank option stays as it is."),
    options.column, options.details, h("div.actions", null, actionButton("button.primary", "Make the new map", submit)));
  options.describe(job.request, { shaking, source: "as now" });
  return form;
}
