"""What an analysis returns: the public face of a `Record`.

Each method only hands the record on, to a view or to the store. Those are imported on first use.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from ._analysis.labels import open_atlas
from ._errors import InputError
from ._io.atlases.volume import AtlasLike, LabelsLike
from ._io.formats.atomic import write_file
from ._io.maps.meshes import MeshLike
from ._options import Settings
from ._peak import Peak, peaks_of
from ._record import Record
from ._spaces.smoothness import Smoothness
from ._views.options import ViewOptions
from ._views.text import methods, results, tables
from ._views.text.printout import printout
from ._views.text.selection import selection_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._replication.check import Comparison
    from ._views.figures.volume.scene import VolumeScene
    from ._views.report.page import Report, Viewer


@dataclass(frozen=True, eq=False, repr=False)
class PeakResult:
    """The peaks of one map, with their intervals and regions.

    `infer_peaks`, its relatives and `load_result` return one. Print it for a summary.
    It is immutable: tables and images are handed out as copies.

    Examples
    --------
    >>> from nipeak.simulate import example_result
    >>> result = example_result()
    >>> result
    <PeakResult: 2 of ... candidate peaks above t = ...>
    """

    __module__ = "nipeak"

    _record: Record
    _peaks: list[Peak] = field(default_factory=list, init=False)

    @property
    def table(self) -> pd.DataFrame:
        """One row per reported peak, strongest first. :doc:`/outputs` has the columns.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().table[["peak_id", "distinct"]]
           peak_id  distinct
        0        1      True
        1        2      True
        """
        return self._record.table.copy()

    @property
    def candidates(self) -> pd.DataFrame:
        """Every peak above ``pre_threshold``, whether it was reported or not.

        For carve and split, they are the peaks of the map plus the added noise.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> int(example_result().candidates["discovered"].sum())
        2
        """
        return self._record.candidates.copy()

    @property
    def peaks(self) -> tuple[Peak, ...]:
        """The rows of `table` as `Peak` objects, with their regions.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> [peak.peak_id for peak in example_result().peaks]
        [1, 2]
        """
        if not self._peaks:
            self._peaks.extend(peaks_of(self._record))
        return tuple(self._peaks)

    @property
    def threshold(self) -> float:
        """The height threshold that was used (u), on the z scale.

        Under `cluster_control` it is the one that formed the clusters, and under `within_img` the
        map's lowest value there.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> round(example_result().threshold, 1)
        4.7
        """
        return self._record.threshold

    @property
    def stat_threshold(self) -> float:
        """The `threshold` in the map's units.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> round(example_result().stat_threshold, 1)
        5.8
        """
        return self._record.stat_threshold

    @property
    def stat(self) -> str:
        """The map's statistic, "z", "t" or "F".

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().stat
        't'
        """
        return self._record.statistic.name

    @property
    def dof(self) -> float | tuple[float, float] | None:
        """Degrees of freedom of the t map, or of the one behind a z map; a pair for F; or None.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().dof
        29.0
        """
        return self._record.statistic.degrees

    @property
    def effective_dof(self) -> float | None:
        """The degrees of freedom behind intervals and regions: `dof`, or fewer for heavy tails.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().effective_dof
        29.0
        """
        return self._record.effective_dof

    @property
    def smoothness(self) -> Smoothness:
        """The noise's `Smoothness`, as it was used.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().smoothness.fwhm.round()
        array([14., 14., 14.])
        """
        return self._record.smoothness

    @property
    def settings(self) -> Settings:
        """The options that the ``infer_peaks`` functions share, as attributes.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().settings.height_control
        'fwer'
        """
        return self._record.settings

    @property
    def random_state(self) -> int | None:
        """The seed that repeats a carve, split or resampled analysis; else None.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().random_state is None
        True
        """
        return self._record.settings.random_state

    @property
    def sources(self) -> dict[str, str]:
        """Where the statistic, df, mask and smoothness came from, in words.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> "residuals" in example_result().sources["smoothness"]
        True
        """
        return dict(self._record.sources)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that the analysis gave.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().warnings
        ()
        """
        return tuple(self._record.warnings)

    @property
    def stat_img(self) -> Any:
        """The map that was analysed, zero outside the mask: a NIfTI or a ``SurfaceImage``.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().stat_img.ndim
        3
        """
        return self._record.space.image(self._record.values.copy())

    @property
    def selection_img(self) -> Any:
        """The significant clusters, or what was used of `within_img`, as a binary image.

        It is None if the peaks were chosen by their height.

        Examples
        --------
        >>> import nipeak
        >>> t_img = nipeak.simulate.example_result().stat_img
        >>> result = nipeak.infer_peaks(t_img, None, 14, "t", 29, cluster_control="fwer")
        >>> int(result.selection_img.get_fdata().max())
        1
        """
        chosen = self._record.chosen
        return None if chosen is None else self._record.space.image(chosen.astype("uint8"))

    @property
    def mask_img(self) -> Any:
        """The voxels or vertices that were analysed, as a binary image.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> result = example_result()
        >>> result.mask_img.shape == result.stat_img.shape
        True
        """
        return self._record.space.image(self._record.space.image_mask.astype("uint8"))

    def with_atlas(self, atlas: AtlasLike, atlas_labels: LabelsLike | None = None) -> PeakResult:
        """Return a copy with anatomical labels.

        Parameters
        ----------
        atlas, atlas_labels
            As for `infer_peaks`.

        Returns
        -------
        PeakResult
            Its table has ``label`` and ``region_labels``.

        Examples
        --------
        A name such as "aal" needs a network at first, so here the mask stands in for an atlas:

        >>> from nipeak.simulate import example_result
        >>> result = example_result()
        >>> result.with_atlas(result.mask_img, {1: "brain"}).table["label"].tolist()
        ['brain', 'brain']
        """
        return PeakResult(open_atlas(atlas, atlas_labels)(self._record))

    def clusters_table(self) -> pd.DataFrame:
        """Return the table as Nilearn's ``get_clusters_table`` lays it out, with intervals.

        Returns
        -------
        DataFrame
            "Effect (d)" is ``effect_d``, which the summary leads with. "Cohen's d" is
            ``cohens_d``: the height of the true peak nearby, in the same units.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().clusters_table().columns[:5].tolist()
        ['Cluster ID', 'X', 'Y', 'Z', 'Peak Stat']
        """
        return tables.clusters_table(self._record)

    def summary_table(
        self,
        *,
        min_distance: float = ViewOptions.min_distance,
        max_lesser: int = ViewOptions.max_lesser,
        max_per_cluster: int = ViewOptions.max_per_cluster,
        columns: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Return the short table for a paper: some rows and columns of `table`, unrounded.

        Rows go by cluster. Every distinct peak is listed, and the highest peak of every separate
        activation past the threshold. Each is followed by a few lesser ones.

        Parameters
        ----------
        min_distance : float, default=8
            A lesser peak is listed only this many mm or more from its cluster's other rows.
        max_lesser : int, default=2
            The most lesser peaks under each of those.
        max_per_cluster : int, default=8
            No lesser peak is added to a cluster that has this many rows.
        columns : list of str, optional
            The columns of `table` to have, in this order, in place of the usual ones.

        Returns
        -------
        DataFrame
            Its columns have the names that they have in `table`.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().summary_table(columns=["peak_id", "x", "y", "z", "effect_d"]).shape
        (2, 5)
        """
        return tables.summary_table(self._record, ViewOptions.among(locals()))

    def export_summary(
        self,
        format: Literal["tsv", "markdown", "latex"],
        *,
        output_file: str | os.PathLike[str] | None = None,
        caption: str | None = None,
        min_distance: float = ViewOptions.min_distance,
        max_lesser: int = ViewOptions.max_lesser,
        max_per_cluster: int = ViewOptions.max_per_cluster,
        columns: Sequence[str] | None = None,
    ) -> str:
        """Return `summary_table` as text, rounded and with a caption.

        Markdown and LaTeX show one effect, in the best units at hand, and for distinct rows the
        height and the region. The TSV has the effect in all of its units.

        Parameters
        ----------
        format : {"tsv", "markdown", "latex"}
            The first line of the LaTeX names the packages that it needs.
        output_file : path, optional
            Write the text here too.
        caption : str, optional
            Plain text, in place of the caption that explains the threshold and the columns.
            In a TSV it is a first line that starts with ``#``, unless it is empty.
        min_distance, max_lesser, max_per_cluster
            As for `summary_table`.
        columns : list of str, optional
            As for `summary_table`, but an estimate such as "effect_raw" comes with its interval.

        Returns
        -------
        str
            The table's text.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().export_summary("tsv", caption="", columns=["peak_id"]).split()
        ['peak_id', '1', '2']
        """
        from ._views.text.exports import export

        options = ViewOptions.among(locals())
        return _written(export(self._record, options, format, caption), output_file)

    def export_coordinates(
        self,
        format: Literal["sleuth", "nimads"],
        *,
        output_file: str | os.PathLike[str] | None = None,
        study: str | None = None,
        contrast: str | None = None,
        n_subjects: int | None = None,
        coordinate_space: Literal["MNI", "Talairach"] | None = None,
    ) -> str:
        r"""Return the coordinates of `summary_table` for a meta-analysis.

        Negative peaks are an experiment of their own, whose name ends in "(negative)".

        Parameters
        ----------
        format : {"sleuth", "nimads"}
            Sleuth's text, which GingerALE reads, or a NIMADS studyset in JSON. NiMARE reads both.
        output_file : path, optional
            Write the text here too.
        study, contrast : str, optional
            Their names, such as "Smith 2026" and "faces > houses". By default the contrast's.
        n_subjects : int, optional
            By default all subjects of the analysis. Sleuth's text cannot do without it.
        coordinate_space : {"MNI", "Talairach"}, optional
            Needed if the map's header names neither, and its mask does not fit the MNI brain.

        Returns
        -------
        str
            The file's text.

        References
        ----------
        Salo, T. et al. (2023). NiMARE: Neuroimaging Meta-Analysis Research Environment. Aperture
        Neuro, 3, 1-32.

        Examples
        --------
        >>> import numpy as np, nipeak
        >>> bump = 7 * np.exp(-((np.indices((15, 15, 15)) - 7.0) ** 2).sum(axis=0) / 12)
        >>> result = nipeak.infer_peaks_array(bump, smoothness=3)
        >>> text = result.export_coordinates(
        ...     "sleuth", study="Doe", contrast="go", n_subjects=20, coordinate_space="MNI"
        ... )
        >>> text.splitlines()
        ['// Reference=MNI', '// Doe: go', '// Subjects=20', '7.0\t7.0\t7.0']
        """
        from ._views.text.meta_analysis import export

        options = ViewOptions(title=contrast, coordinate_space=coordinate_space)
        return _written(export(self._record, options, format, study, n_subjects), output_file)

    def results_text(self) -> str:
        """Return the findings as sentences for a paper.

        Returns
        -------
        str
            They count the peaks of each sign, and describe the strongest.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> "distinct" in example_result().results_text()
        True
        """
        return results.results_text(self._record)

    def methods_text(self, *, coordinate_space: Literal["MNI", "Talairach"] | None = None) -> str:
        """Return a methods paragraph for a paper, and below it the works that it cites.

        Parameters
        ----------
        coordinate_space : {"MNI", "Talairach"}, optional
            The map's space, if its header does not name it.

        Returns
        -------
        str
            The paragraph, an empty line, and a line for each work.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> paragraph, _, *references = example_result().methods_text().splitlines()
        >>> "30 subjects" in paragraph
        True
        """
        options = ViewOptions(coordinate_space=coordinate_space)
        paragraph, references = methods.methods_text(self._record, options)
        return "\n".join([paragraph, "", *references])

    def regions_img(self, *, distinct_only: bool = False) -> Any:
        """Return the confidence regions as an image labelled by ``peak_id``.

        A voxel belongs to the region that holds its centre, or to the nearest peak's
        if several do. Every peak has a voxel, however small its region, or if it has none.

        Parameters
        ----------
        distinct_only : bool, default=False
            Leave out the rows that are not distinct.

        Returns
        -------
        Nifti1Image or SurfaceImage
            It is zero outside the regions.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> int(example_result().regions_img(distinct_only=True).get_fdata().max())
        2
        """
        labels = self._record.region_labels(distinct_only=distinct_only)
        return self._record.space.label_image(labels)

    def plot_glass_brain(
        self,
        *,
        distinct_only: bool = True,
        max_peaks: int | None = None,
        max_labels: int | None = None,
        **kwargs: Any,
    ) -> Any:
        """Draw the map, numbered peaks and their regions on Nilearn's glass brain.

        A map that is not in MNI space gets the outline of its own mask instead.

        Parameters
        ----------
        distinct_only : bool, default=True
            Mark the distinct peaks, with their regions, and the highest peak of every other
            activation. False draws every row, and its region.
        max_peaks : int, optional
            Draw only so many of the strongest of those. By default all are marked, and 60 have
            their regions.
        max_labels : int, optional
            Number only so many of them. A number is also left out of a view that has no room
            for it.
        **kwargs
            Passed to ``nilearn.plotting.plot_glass_brain``.

        Returns
        -------
        Nilearn display or None
            None if ``output_file`` is given.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> list(example_result().plot_glass_brain(display_mode="z").axes)
        ['z']
        """
        from ._views.figures.volume.nilearn_displays import plot_brain

        return plot_brain(self._scene(distinct_only, max_peaks), "glass", max_labels, kwargs)

    def plot_stat_map(
        self,
        *,
        distinct_only: bool = True,
        max_peaks: int | None = None,
        max_labels: int | None = None,
        **kwargs: Any,
    ) -> Any:
        """Draw slices, by default through the strongest peak, with the regions they cut.

        Without a ``bg_img``, a map that is not in MNI space is drawn on its own mask.

        Parameters
        ----------
        distinct_only, max_peaks, max_labels
            As for `plot_glass_brain`.
        **kwargs
            Passed to ``nilearn.plotting.plot_stat_map``.

        Returns
        -------
        Nilearn display or None
            None if ``output_file`` is given.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> list(example_result().plot_stat_map(display_mode="z", cut_coords=[54]).axes)
        [54.0]
        """
        from ._views.figures.volume.nilearn_displays import plot_brain

        return plot_brain(self._scene(distinct_only, max_peaks), "slices", max_labels, kwargs)

    def plot_surface(
        self,
        *,
        surf_mesh: MeshLike = None,
        views: Sequence[str] | None = None,
        distinct_only: bool = True,
        max_peaks: int | None = None,
        title: str | None = None,
        output_file: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """Draw a result on a surface, with numbered peaks and outlined regions.

        Parameters
        ----------
        surf_mesh : path, Nilearn mesh, or a pair or dict of them, optional
            The surface to draw on, such as the inflated one. By default the result's own is
            smoothed until its sulci open.
        views : list of str, optional
            Any of "lateral", "medial", "dorsal", "ventral", "anterior" and "posterior"; by
            default the first two. A peak that none of them shows is a hollow dot.
        distinct_only, max_peaks
            As for `plot_glass_brain`.
        title, output_file
            As for `plot_heights`.

        Returns
        -------
        matplotlib.figure.Figure
            It has each view of each hemisphere.

        Examples
        --------
        >>> import nipeak
        >>> from nilearn.datasets import load_fsaverage_data
        >>> signal = nipeak.simulate.Signal([[-42, -22, 58]], heights=8, fwhm=20)
        >>> cortex = load_fsaverage_data(data_type="thickness")  # zero on the medial wall
        >>> z_img = nipeak.simulate.Simulator(signal, 12, cortex).z_img(random_state=0)
        >>> result = nipeak.infer_peaks(z_img, smoothness=12, stat="z")
        >>> figure = result.plot_surface(views=["lateral"])
        """
        from ._views.figures.files import figure_for
        from ._views.figures.surface.plot import draw_surface
        from ._views.figures.surface.scene import SurfaceScene

        options = ViewOptions.among(locals())
        scene = SurfaceScene(self._record.part("surface"), options, surf_mesh=surf_mesh)
        with figure_for(output_file) as figure:
            return draw_surface(scene, figure, views)

    def add_to(
        self,
        display: Any,
        *,
        color: str | None = None,
        distinct_only: bool = True,
        max_peaks: int | None = None,
        max_labels: int | None = None,
    ) -> Any:
        """Draw the peaks and regions on a Nilearn display of your own.

        Parameters
        ----------
        display : Nilearn display
            What a function such as ``nilearn.plotting.plot_anat`` returned.
        color : str, optional
            The regions' colour.
        distinct_only, max_peaks, max_labels
            As for `plot_glass_brain`.

        Returns
        -------
        Nilearn display
            The one that was given.

        Examples
        --------
        >>> from nilearn.plotting import plot_glass_brain
        >>> from nipeak.simulate import example_result
        >>> display = example_result().add_to(plot_glass_brain(None), color="green")
        """
        from ._views.figures.volume.nilearn_displays import add_overlay

        add_overlay(self._scene(distinct_only, max_peaks), display, color, max_labels)
        return display

    def _scene(self, distinct_only: bool, max_peaks: int | None) -> VolumeScene:
        from ._views.figures.volume.scene import VolumeScene

        options = ViewOptions(distinct_only=distinct_only, max_peaks=max_peaks)
        return VolumeScene(self._record.part("volume"), options)

    def plot_heights(
        self,
        *,
        axes: Axes | None = None,
        distinct_only: bool = True,
        max_peaks: int | None = None,
        title: str | None = None,
        output_file: str | os.PathLike[str] | None = None,
    ) -> Axes:
        """Draw a forest plot of effects and heights, with their intervals and observed values.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Draw here, and not in a new figure.
        distinct_only, max_peaks
            The rows, as for `plot_glass_brain`.
        title : str, optional
            Plain text, above the figure.
        output_file : path, optional
            Write the figure here, in the format that the name says, and do not show it.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn in.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> axes = example_result().plot_heights(title="Task against rest")
        """
        from ._views.figures.forest import plot_heights

        return plot_heights(self._record, ViewOptions.among(locals()), axes, output_file)

    def subject_values(self) -> pd.DataFrame:
        """Return each subject map's value at each peak, for a result that was fitted to them.

        The values are those at the voxel or vertex of ``voxel_stat``. They were chosen for their
        high statistic, so a mean, a correlation or a test of them is inflated.

        Returns
        -------
        DataFrame
            A row for each map, by its name, and a column for each ``peak_id``.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().subject_values().shape
        (30, 2)
        """
        record = self._record
        values = record.subjects_at_peaks().values.T.astype(float)
        names = pd.Index([subject["name"] for subject in record.checks["subjects"]], name="map")
        return pd.DataFrame(values, names, pd.Index(record.table["peak_id"]))

    def plot_subjects(
        self,
        peak_id: int = 1,
        *,
        title: str | None = None,
        output_file: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """Draw the subjects' values at a peak, with the corrected effect beside the observed one.

        The values go by group, or against the covariate, whichever the contrast tests. They are
        adjusted for the model's other terms.

        Parameters
        ----------
        peak_id : int, default=1
            The row of `table`.
        title : str, optional
            Plain text, in place of the peak's number and place.
        output_file : path, optional
            Write the figure here, in the format that the name says, and do not show it.

        Returns
        -------
        matplotlib.figure.Figure
            Its first axes has the subjects, and each other one the two effects in some units.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> figure = example_result().plot_subjects(peak_id=2)
        """
        from ._views.figures.files import figure_for
        from ._views.figures.subjects import draw_subjects, row_of

        row = row_of(self._record, peak_id)
        with figure_for(output_file) as figure:
            return draw_subjects(self._record, row, title, figure)

    def plan_replication(
        self,
        power: float = 0.8,
        alpha: float = 0.05,
        *,
        search: Literal["coordinates", "region", "brain"] = "coordinates",
        n_subjects: int | tuple[int, int] | None = None,
    ) -> pd.DataFrame:
        """Return the subjects that a replication of each row needs, with the same design.

        Parameters
        ----------
        power : float, default=0.8
            The chance of a significant result, averaged over the effect's own uncertainty.
        alpha : float, default=0.05
            The level of the replication's one-sided test. For a two-sided test, give half.
        search : {"coordinates", "region", "brain"}, default="coordinates"
            Test at the row's coordinates, or with a family-wise correction for a distinct peak's
            region or for the whole mask. In a region any point may pass; otherwise, the row's own.
        n_subjects : int or pair of int, optional
            This study's subjects, or each of its two groups', if the result lacks them.

        Returns
        -------
        DataFrame
            For each ``peak_id``: ``n_subjects`` in all, and ``n_subjects_safe``, which has the
            power even at the effect's lower limit. Where no sample would do they are NaN, and
            ``note`` says why. :doc:`/replication` has the other columns.

        References
        ----------
        O'Hagan, A., Stevens, J. W. and Campbell, M. J. (2005). Assurance in clinical trial design.
        Pharmaceutical Statistics, 4, 187-201.

        Examples
        --------
        >>> import nipeak
        >>> signal = nipeak.simulate.Signal([[10, 10, 10]], 7, 6)
        >>> maps = nipeak.simulate.Simulator(signal, 3, (21, 21, 21)).subject_imgs(40, 0)
        >>> top = nipeak.infer_peaks_group(maps).plan_replication().iloc[0]
        >>> bool(top["n_subjects"] <= top["n_subjects_safe"] < 40)
        True
        """
        from ._replication.plan import plan

        return plan(self._record, power, alpha, search, n_subjects).table

    def plot_power(
        self,
        peak_id: int = 1,
        *,
        power: float = 0.8,
        alpha: float = 0.05,
        search: Literal["coordinates", "region", "brain"] = "coordinates",
        n_subjects: int | tuple[int, int] | None = None,
        title: str | None = None,
        output_file: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """Draw the power of a peak's replication against its number of subjects.

        Parameters
        ----------
        peak_id : int, default=1
            The row of `table`.
        power, alpha, search, n_subjects
            As for `plan_replication`.
        title, output_file
            As for `plot_subjects`.

        Returns
        -------
        matplotlib.figure.Figure
            It has the expected power, that at the lower limit, and that at the uncorrected value.

        Examples
        --------
        >>> import nipeak
        >>> signal = nipeak.simulate.Signal([[10, 10, 10]], 7, 6)
        >>> maps = nipeak.simulate.Simulator(signal, 3, (21, 21, 21)).subject_imgs(40, 0)
        >>> nipeak.infer_peaks_group(maps).plot_power(1).axes[0].get_ylabel()
        'Power'
        """
        from ._replication.figures import draw_power
        from ._replication.plan import plan
        from ._views.figures.files import figure_for

        found = plan(self._record, power, alpha, search, n_subjects)
        row = found.row_of(peak_id)
        with figure_for(output_file) as figure:
            return draw_power(found, row, title, figure)

    def check_replication(
        self,
        other: PeakResult,
        *,
        n_subjects: int | tuple[int, int] | None = None,
        other_n_subjects: int | tuple[int, int] | None = None,
    ) -> pd.DataFrame:
        """Judge each row by an independent study of the same contrast.

        Parameters
        ----------
        other : PeakResult
            The second study's result. It may have another grid, and needs no peak of its own.
        n_subjects, other_n_subjects : int or pair of int, optional
            Each study's subjects, if its result lacks them. ``p_smaller`` needs both.

        Returns
        -------
        DataFrame
            For each ``peak_id``, the second study's effect at its coordinates, and these tests.
            Where one is NaN, ``note`` says why. :doc:`/replication` has all the columns.

            - ``p_replication``: is there an effect of the same sign?
            - ``p_region``: is there one anywhere in a distinct peak's region?
            - ``p_smaller``: is it less than the corrected effect led one to expect?
            - ``p_moved``: does the second map rule out a peak anywhere in that region? A large
              value is no evidence that the peak is in the same place.

        Raises
        ------
        InputError
            If the results are in different spaces, or are known to share subjects.

        Examples
        --------
        >>> import nipeak
        >>> signal = nipeak.simulate.Signal([[10, 10, 10]], 7, 6)
        >>> draw = nipeak.simulate.Simulator(signal, 3, (21, 21, 21)).subject_imgs
        >>> first, second = (nipeak.infer_peaks_group(draw(20, seed)) for seed in (0, 1))
        >>> bool(first.check_replication(second)["p_replication"][0] < 0.05)
        True
        """
        return self._compare(other, n_subjects, other_n_subjects).table

    def replication_text(
        self,
        other: PeakResult,
        *,
        alpha: float = 0.05,
        n_subjects: int | tuple[int, int] | None = None,
        other_n_subjects: int | tuple[int, int] | None = None,
    ) -> str:
        """Return the findings of `check_replication` as sentences for a paper.

        Parameters
        ----------
        other, n_subjects, other_n_subjects
            As for `check_replication`.
        alpha : float, default=0.05
            The level at which the tests are counted.

        Returns
        -------
        str
            The sentences.

        Examples
        --------
        >>> import nipeak
        >>> signal = nipeak.simulate.Signal([[10, 10, 10]], 7, 6)
        >>> draw = nipeak.simulate.Simulator(signal, 3, (21, 21, 21)).subject_imgs
        >>> first, second = (nipeak.infer_peaks_group(draw(20, seed)) for seed in (0, 1))
        >>> first.replication_text(second)[:35]
        'An independent study of 20 subjects'
        """
        from ._replication.text import comparison_text

        return comparison_text(self._compare(other, n_subjects, other_n_subjects), alpha)

    def plot_replication(
        self,
        other: PeakResult,
        *,
        n_subjects: int | tuple[int, int] | None = None,
        other_n_subjects: int | tuple[int, int] | None = None,
        distinct_only: bool = True,
        max_peaks: int | None = 6,
        title: str | None = None,
        output_file: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """Draw two studies' effects and regions side by side, at each of this one's main peaks.

        Parameters
        ----------
        other, n_subjects, other_n_subjects
            As for `check_replication`.
        distinct_only, max_peaks
            The rows, as for `plot_glass_brain`; by default the strongest six.
        title, output_file
            As for `plot_subjects`.

        Returns
        -------
        matplotlib.figure.Figure
            Each peak has an axes for the effects, and one for each projection of the regions.

        Examples
        --------
        >>> import nipeak
        >>> signal = nipeak.simulate.Signal([[10, 10, 10]], 7, 6)
        >>> draw = nipeak.simulate.Simulator(signal, 3, (21, 21, 21)).subject_imgs
        >>> first, second = (nipeak.infer_peaks_group(draw(20, seed)) for seed in (0, 1))
        >>> len(first.plot_replication(second, max_peaks=1).axes)
        4
        """
        from ._replication.figures import draw_comparison
        from ._views.figures.files import figure_for

        options = ViewOptions.among(locals())
        comparison = self._compare(other, n_subjects, other_n_subjects)
        with figure_for(output_file) as figure:
            return draw_comparison(comparison, options, figure)

    def _compare(self, other: object, n_subjects: Any, other_n_subjects: Any) -> Comparison:
        from ._replication.check import compare

        if not isinstance(other, PeakResult):
            raise InputError(
                f"other must be the second study's PeakResult, but got a {type(other).__name__}. "
                "Analyse its map with infer_peaks, or open its folder with load_result."
            )
        return compare(self._record, other._record, n_subjects, other_n_subjects)

    def view(
        self,
        *,
        title: str | None = None,
        bg_img: Any = None,
        distinct_only: bool = True,
        max_peaks: int | None = None,
        columns: Sequence[str] | None = None,
    ) -> Viewer:
        """Return linked slices through the map, the anatomy and the regions, above the table.

        On a surface it has the hemispheres instead, which can be turned. A click on a row goes to
        its peak.

        Parameters
        ----------
        title, bg_img, distinct_only, max_peaks, columns
            As for `generate_report`.

        Returns
        -------
        Viewer
            The page, which works offline and in a notebook.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> "Task against rest" in str(example_result().view(title="Task against rest"))
        True
        """
        from ._views.report.report import make_viewer

        return make_viewer(self._record, ViewOptions.among(locals()))

    def generate_report(
        self,
        *,
        title: str | None = None,
        bg_img: Any = None,
        distinct_only: bool = True,
        max_peaks: int | None = None,
        min_distance: float = ViewOptions.min_distance,
        max_lesser: int = ViewOptions.max_lesser,
        max_per_cluster: int = ViewOptions.max_per_cluster,
        columns: Sequence[str] | None = None,
        coordinate_space: Literal["MNI", "Talairach"] | None = None,
    ) -> Report:
        """Return a report, with the figures, a viewer, the table, the sentences and the checks.

        Parameters
        ----------
        title : str, optional
            Plain text, for the page, the figures and the table's caption.
        bg_img : path or image, optional
            The anatomy behind the slices. By default the MNI template if the map is in its
            space, and else the mask.
        distinct_only, max_peaks
            The peaks that are drawn, as for `plot_glass_brain`.
        min_distance, max_lesser, max_per_cluster
            The table's rows, as for `summary_table`.
        columns, coordinate_space
            As for `export_summary` and `methods_text`.

        Returns
        -------
        Report
            The page, which works offline and in a notebook.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().generate_report(title="Task against rest").save_as_html("report.html")
        """
        from ._views.report.report import make_report

        return make_report(self._record, ViewOptions.among(locals()))

    def save(self, folder: str | os.PathLike[str], *, report: bool = False) -> Path:
        """Write the result for `nipeak.load_result`, whole or not at all.

        Parameters
        ----------
        folder : path
            An earlier result in it is replaced, and other files are left alone. :doc:`/outputs`
            lists what is written.
        report : bool, default=False
            Write ``report.html`` too, with its figures and its summary table as files.

        Returns
        -------
        pathlib.Path
            The folder.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> (example_result().save("peaks") / "peaks.tsv").is_file()
        True
        """
        from ._store.saving import save_record

        views = {}
        if report:
            from ._views.report.report import report_files

            views = report_files(self._record, ViewOptions())
        return save_record(self._record, Path(folder).expanduser(), views)

    def __str__(self) -> str:
        return printout(self._record, ViewOptions())

    def __repr__(self) -> str:
        record = self._record
        where = f"above {self.stat} = {record.stat_threshold:.3f}"
        if record.chosen is not None:
            where = selection_of(record).shown
        return (
            f"<PeakResult: {len(record.table)} of {len(record.candidates)} candidate peaks {where}>"
        )


def _written(text: str, output_file: str | os.PathLike[str] | None) -> str:
    if output_file is not None:
        write_file(Path(output_file).expanduser(), text.encode("utf-8", "replace"))
    return text


def load_result(folder: str | os.PathLike[str]) -> PeakResult:
    """Open what `PeakResult.save` or the command line wrote, in this release or an earlier one.

    Parameters
    ----------
    folder : path
        The result's folder or its ``result.json``; or one of the ``*_result.json`` files in a
        BIDS output.

    Returns
    -------
    PeakResult
        It has the numbers that it was saved with.

    Raises
    ------
    InputError
        If there is no result there, or one of its files has changed.

    Examples
    --------
    >>> import nipeak
    >>> folder = nipeak.simulate.example_result().save("peaks")
    >>> len(nipeak.load_result(folder).table)
    2
    """
    from ._store.loading import load_record

    return PeakResult(load_record(Path(folder).expanduser()))
